name: napari-perfrecon
display_name: Perfusion Reconstruction
categories: ["Image Processing", "Measurement", "IO"]
contributions:
  commands:
    - id: napari-perfrecon.workbench
      title: Open the perfusion workbench
      python_name: napari_perfrecon.gui.workbench:Workbench
    - id: napari-perfrecon.read
      title: Read a perfusion series
      python_name: napari_perfrecon.gui.contributions:get_reader
    - id: napari-perfrecon.sample_dsc
      title: Generate the DSC sample brain
      python_name: napari_perfrecon.gui.contributions:dsc_sample
    - id: napari-perfrecon.sample_stroke
      title: Generate the DSC sample brain with a stroke
      python_name: napari_perfrecon.gui.contributions:stroke_sample
    - id: napari-perfrecon.sample_dce
      title: Generate the DCE sample brain
      python_name: napari_perfrecon.gui.contributions:dce_sample
    - id: napari-perfrecon.sample_coils
      title: Generate the multi-coil sample
      python_name: napari_perfrecon.gui.contributions:coils_sample
    - id: napari-perfrecon.sample_stars
      title: Generate the stack-of-stars sample
      python_name: napari_perfrecon.gui.contributions:stack_sample
    - id: napari-perfrecon.write
      title: Save a workbench layer as NIfTI
      python_name: napari_perfrecon.gui.contributions:write_layer
  writers:
    - command: napari-perfrecon.write
      display_name: Perfusion image as NIfTI
      layer_types: ["image"]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-perfrecon.write
      display_name: Perfusion ROIs as NIfTI
      layer_types: ["labels"]
      filename_extensions: [".nii.gz", ".nii"]
  widgets:
    - command: napari-perfrecon.workbench
      display_name: Workbench
  readers:
    - command: napari-perfrecon.read
      filename_patterns: ["*.nii", "*.nii.gz", "*.hdr", "*.img", "*.dcm", "*.ima", "*.mat", "*.npy",
                          "*.npz", "*.perfrecon", "*.h5", "*.hdf5", "*.mrd", "*.ismrmrd", "*.dat",
                          "*.cfl", "*.zip", "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.par", "*.rec",
                          "*2dseq", "*visu_pars"]
      accepts_directories: true
  sample_data:
    - command: napari-perfrecon.sample_dsc
      key: dsc
      display_name: DSC brain (generated)
    - command: napari-perfrecon.sample_stroke
      key: stroke
      display_name: DSC brain with a stroke (generated)
    - command: napari-perfrecon.sample_dce
      key: dce
      display_name: DCE brain (generated)
    - command: napari-perfrecon.sample_coils
      key: coils
      display_name: DSC brain, raw data from 8 coils (generated)
    - command: napari-perfrecon.sample_stars
      key: stars
      display_name: DCE brain, raw 3D stack of stars (generated)
