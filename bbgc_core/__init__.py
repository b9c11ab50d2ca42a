"""The statistics: arrays and frames in, a posterior out."""
