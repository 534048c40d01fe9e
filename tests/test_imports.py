from pathlib import Path

import grimp


def test_no_module_imports_one_that_imports_it(tmp_path, monkeypatch):
    """Imports inside functions, and those only for annotations, count too."""
    root = Path(__file__).parents[1]
    # grimp finds a package by its folder's name.
    (tmp_path / "library").mkdir()
    for name, folder in ("snm", "snm"), ("snm_pipelines", "pipelines"):
        (tmp_path / "library" / name).symlink_to(root / folder)
    monkeypatch.syspath_prepend(tmp_path / "library")
    graph = grimp.build_graph("snm", "snm_pipelines", cache_dir=None)
    assert graph.direct_import_exists(
        importer="snm_pipelines.commands.decoding", imported="snm.errors"
    )
    assert not [
        (module, imported)
        for module in graph.modules
        for imported in graph.find_modules_directly_imported_by(module)
        if graph.chain_exists(imported, module)
    ]
