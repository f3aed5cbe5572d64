"""A Kalman filter on Paillier-encrypted measurements. The public API is `privkf_ros.api`."""

import pkgutil
import sys

__version__ = "0.3.0"

# The generated `msg` package exists only where the package was installed. Look for it there too,
# for when these sources are a checkout: in the working directory, or installed as editable.
__path__ = [*pkgutil.extend_path(__path__, __name__), f"{sys.prefix}/lib/privkf_ros/python"]
