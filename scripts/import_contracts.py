"""A contract for import-linter that holds other code to the interface of a package."""

from typing import Any

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, fields, output


class InterfaceContract(Contract):
    """The modules of each package in `container` are imported only from inside that package."""

    container = fields.StringField()
    # Modules that their package exports whole.
    exported = fields.ListField(subfield=fields.StringField())

    def check(self, graph: ImportGraph, verbose: bool, **_options: Any) -> ContractCheck:
        """Find the imports that pass by an `__init__`."""
        exported: Any = self.exported
        found = [
            f"{importer} -> {module}"
            for package in graph.find_children(str(self.container))
            for module in graph.find_descendants(package) - set(exported)
            for importer in graph.find_modules_that_directly_import(module)
            if not f"{importer}.".startswith(f"{package}.")
        ]
        return ContractCheck(kept=not found, metadata={"imports": sorted(found)})

    def render_broken_contract(self, check: ContractCheck) -> None:
        """Print those imports."""
        for line in check.metadata["imports"]:
            output.print_error(line)
