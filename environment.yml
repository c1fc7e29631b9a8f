# The same packages as pyproject.toml, with SuiteSparse and the DGGRID program:
#   conda env create -f environment.yml && conda activate naturerun && snakemake --cores N
name: naturerun
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - dggrid>=8.4
  - cartopy>=0.24
  - cftime>=1.6
  - matplotlib>=3.9
  - netcdf4>=1.7
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - pillow>=10
  - psutil>=6.0
  - pyproj>=3.7
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.1
  - scikit-sparse>=0.4.16,<0.5
  - zarr>=3.0
  - jsonschema>=4.18
  - pyyaml>=6.0
  - compliance-checker>=5.3
  - hypothesis>=6.100
  - mypy>=1.11
  - pytest>=8.0
  - pytest-xdist>=3.8
  - ruff>=0.8
  - uxarray>=2025.1
  - xdggs>=0.2
  - pip
  - pip: # from PyPI, so that no second channel is needed
      - cfgrib>=0.9.15
      - dggrid4py>=0.6
      - eccodes>=2.43
      - eccodeslib>=2.43; sys_platform != 'win32'
      - healpix>=2024.1
      - snakemake>=9.0
      - typst>=0.14
      - snakefmt>=0.11
      - snakemake-executor-plugin-slurm>=1.0
      - --editable .
