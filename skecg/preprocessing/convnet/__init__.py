"""Small one-dimensional U-Nets over Haar details, with no deep-learning framework.

The default delineator has one, and a smaller one finds unreadable signal for every delineator.
``unet`` defines them, ``inference`` runs them in integers, and ``gradients`` and ``optimise`` train
them in floating point.
"""
