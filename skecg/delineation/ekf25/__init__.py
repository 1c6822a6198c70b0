"""Akhbari, Shamsollahi and Jutten's 25-state extended Kalman filter."""

from skecg.delineation.ekf25.estimator import EKF25Delineator

__all__ = ["EKF25Delineator"]
