"""The steps from design weights to final weights: nonresponse adjustment and calibration."""
