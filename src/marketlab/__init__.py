"""Test how an industry's firms compete, then simulate what a tariff will do to it.

The public interface is the names in `__all__`, here and in the subpackages that it lists. Every
other module is private.
"""

import lazy_loader as _lazy

__version__ = "0.1.0"

# A program that tests conduct should not wait for the trade models to load.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
