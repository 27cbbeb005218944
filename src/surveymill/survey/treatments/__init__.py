"""What is done to returned values: imputation of the missing ones, and winsorisation of the extreme."""
