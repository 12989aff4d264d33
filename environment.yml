# conda env create -f environment.yml, from the root of the checkout.
# The bounds are those of pyproject.toml; the exact versions are in constraints.txt.
name: svie
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - cloudpickle>=3.0
  - numpy>=2.0.2
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pandas>=2.2.2
  - matplotlib>=3.8.4
  - ipykernel>=6.29
  - ipython>=9.1
  - ipywidgets>=8.1
  - filelock>=3.13
  - jinja2>=3.1
  - jupyter_client>=8.6
  - jupyter_core>=5.7
  - markupsafe>=2.1
  - mistune>=3.0.2
  - nbclient>=0.10
  - nbconvert>=7.16.5
  - nbformat>=5.10.3
  - nh3>=0.2.17
  - papermill>=2.6
  - psutil>=5.9.5
  - pygments>=2.17
  - numba>=0.61
  - jupyter
  # The tests, apart from those of `make test-all`
  - beautifulsoup4>=4.12
  - distributed>=2024.8
  - hypothesis>=6.100
  - mpmath>=1.3
  - nbval>=0.11
  - pytest>=8.4
  - pytest-timeout>=2.3
  - pytest-xdist>=3.8
  - pyyaml>=6.0.1
  - pip
  - pip:
      - django-static-mathjax>=3.2.2,<4
      - pymittagleffler>=0.2.1
      - -e .
