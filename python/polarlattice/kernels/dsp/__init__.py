"""The modem's filters, searches and estimators."""
