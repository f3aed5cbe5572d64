# Dependencies that have no key in rosdep's own index. See docs/install.md.
python3-gmpy2:
  ubuntu: [python3-gmpy2]
  debian: [python3-gmpy2]
python3-phe-pip:
  "*":
    pip:
      packages: [phe]
python3-eclipse-zenoh-pip:
  "*":
    pip:
      packages: [eclipse-zenoh]
python3-c3d-pip:
  "*":
    pip:
      packages: [c3d]
python3-pymap3d-pip:
  "*":
    pip:
      packages: [pymap3d]
# pyulog would replace a numpy before 1.25, and rosdep cannot ask for an older pyulog. So it is left
# out on those systems, where opening a ULog prints a command that installs it safely.
python3-pyulog-pip:
  ubuntu:
    jammy: []
    "*":
      pip:
        packages: [pyulog]
  debian:
    bookworm: []
    "*":
      pip:
        packages: [pyulog]
  "*":
    pip:
      packages: [pyulog]
