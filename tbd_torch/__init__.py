"""Track-before-detect by belief propagation. `__init__.pyi` lists the public names.

Each name is imported when it is first used, so that `tbd-torch --help` does not wait for torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
