"""Defaults that both a command and the code behind it need. Free of numpy, for `--help`."""

BASE_PORT = 5600  # below the ports that a system hands out by itself
SIMULATED_DELAY_S = 0.001  # a frame's time on a link of a local network
DEMO_NODES = 9
