"""The `save` method. Its work is done by `storage`, which lies above every class that it saves."""

from importlib import import_module
from os import PathLike


class Saveable:
    """Something that `marketlab.load` can bring back."""

    def save(self, path: str | PathLike[str]) -> None:
        """Write this, and all that it was built from, to a netCDF file for `marketlab.load`.

        An earlier file at `path` is replaced only once the new one is complete.

        Raises:
            SpecificationError: If it holds a class or function of your own. Nothing is written.
        """
        import_module("marketlab.storage.files").save(self, path)
