"""Akhbari, Shamsollahi and Jutten's 25-state extended Kalman filter.

With the paper open, read ``kernels`` for equations (2) and (3), ``model`` for (4) to (6), and
``tracking`` and ``points`` for the block diagram of its figure 1. The other modules are our
additions. Each docstring says which a function is.

A constant names its source: the *paper*; *tuned* for accuracy on QTDB and LUDB; or *chosen*, with
the reason. Heights are fractions of the QRS, and times are samples at 250 Hz, written as
``40 * MS``.
"""

from skecg.delineation.ekf25.estimator import EKF25Delineator

__all__ = ["EKF25Delineator"]
