"""Put off the slow imports that libraries make for features which a command does not use."""

import sys
from collections.abc import Collection, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

# Shape rules for tracing, and a Fortran compiler's front end that SciPy pulls in.
UNUSED = ('torch._meta_registrations', 'numpy.f2py')
# Optimisers and torchvision import this, which fails unless torch has imported all that it would.
_NEEDS_ALL = 'torch._dynamo'


def defer_imports(names: Collection[str]) -> None:
    """From now on, run each of these modules only once an attribute of it is asked for.

    `importlib.util.LazyLoader` would run it at the next import statement that names it.
    """
    sys.meta_path.insert(0, _Finder(names))


class _Finder(MetaPathFinder):
    def __init__(self, names: Collection[str]) -> None:
        self._names = names

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name == _NEEDS_ALL:
            for deferred in self._names:
                hasattr(sys.modules.get(deferred), 'anything')
        spec = PathFinder.find_spec(name, path) if name in self._names else None
        if spec and spec.loader:
            spec.loader = _Loader(spec.loader)
        return spec


class _Loader(Loader):
    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        def run_and_get(name: str) -> object:
            # The import system, inspect and pickle probe every module for such names.
            if name.startswith('__') and name != '__all__':
                raise AttributeError(name)
            del vars(module)['__getattr__']
            self._loader.exec_module(module)
            return getattr(module, name)

        vars(module).update(__getattr__=run_and_get, __loader__=self._loader)
