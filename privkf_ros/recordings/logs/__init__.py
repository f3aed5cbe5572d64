"""Binary flight logs: PX4's ULog, the Crazyflie's uSD deck, and C3D."""
