"""The backtest's report: one self-contained HTML page."""
