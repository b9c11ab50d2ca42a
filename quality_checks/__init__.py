"""Missingness analysis, expectation suites, self-validation and the report."""
