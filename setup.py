"""The package layout. Beam's `--setup_file` runs this to stage snm on workers."""

from setuptools import find_namespace_packages, setup

FOLDERS = {"snm": "snm", "snm_pipelines": "pipelines", "snm_configs": "configs"}

setup(
    package_dir=FOLDERS,
    packages=[
        name
        for package, folder in FOLDERS.items()
        for name in [package]
        + [f"{package}.{sub}" for sub in find_namespace_packages(folder, exclude=["*__pycache__"])]
    ],
    package_data={"snm": ["py.typed"], "snm_pipelines": ["py.typed"], "snm_configs": ["*.toml"]},
)
