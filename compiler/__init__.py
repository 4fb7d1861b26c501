"""The Python API. These names are public; the modules beneath are not."""

from resilspec.compiler.model import Model, load
from resilspec.runtime.errors import InputError
from resilspec.runtime.session import ModelWarning

__all__ = ["InputError", "Model", "ModelWarning", "load"]
