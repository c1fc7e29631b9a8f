"""netCDF in and out."""
