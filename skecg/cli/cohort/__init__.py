"""What ``skecg delineate`` and ``skecg measure`` do with a folder of recordings.

``listing`` finds the recordings, ``workers`` applies a task to them, and ``run`` hands the results
to a store and reports. The stores are ``folder``, ``dataset`` and ``journal``. Each one knows what
it already holds, and keeps the ``settings`` that made it.
"""
