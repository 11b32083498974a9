"""What the fork server of processes.py does once, so that none of its children has to."""

import gc
import pkgutil
from contextlib import suppress
from importlib import import_module

import ratefix_services
from ratefix.calendars import installed_holidays

# The source imports these only when it needs them. Arrow imports pandas, and each child imports pytest.
_LIBRARIES = ("scipy.optimize", "pyarrow.compute", "pyarrow.parquet", "pandas", "openpyxl", "pytest")

for name in _LIBRARIES:
    import_module(name)
for module in pkgutil.walk_packages(ratefix_services.__path__, "ratefix_services."):
    if not module.name.endswith("__main__"):
        # A module that is broken should fail only the tests that use it.
        with suppress(Exception):
            import_module(module.name)
installed_holidays()
# A collection in a child would otherwise visit all of this, and so copy it.
gc.freeze()
