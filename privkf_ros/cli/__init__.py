"""The privkf command and what the launch files share with it."""
