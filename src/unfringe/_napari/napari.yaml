name: unfringe
display_name: Unfringe
contributions:
  commands:
    - id: unfringe.read
      python_name: unfringe._napari.reader:reader_for
      title: Open with Unfringe
    - id: unfringe.tune
      python_name: unfringe._napari.panel:Panel
      title: Tune a retrieval
  readers:
    - command: unfringe.read
      accepts_directories: true
      filename_patterns:
        - "*.nx"
        - "*.nxs"
        - "*.h5"
        - "*.hdf"
        - "*.hdf5"
        - "*.zarr"
        - "*.tif"
        - "*.tiff"
        - "*.edf"
        - "*.edf.gz"
        - "*.edf.bz2"
        - "*.npy"
        - "*.npz"
        - "*.mat"
        - "*.png"
        - "*.jpg"
        - "*.jpeg"
  widgets:
    - command: unfringe.tune
      display_name: Phase retrieval
