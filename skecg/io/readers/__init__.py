"""One module or package for each file format, behind :mod:`skecg.io.readers.registry`.

Containers are left to their libraries: ``pydicom``, ``defusedxml``, ``bioread``, ``h5py``,
``openpyxl`` and ``pyarrow``. SCP-ECG, ISHNE and the vendors' XML are decoded here. ``ecgdatakit``
reads those too, but installs 62 MB of network weights, and lacks SCP-ECG's bimodal compression.
"""
