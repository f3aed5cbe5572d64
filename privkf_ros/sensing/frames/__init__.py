"""Where a sample's frame lies in the deployment's, by /tf and /tf_static."""
