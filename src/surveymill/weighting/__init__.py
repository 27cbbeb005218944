"""Nonresponse adjustment and calibration, on weighting cells."""
