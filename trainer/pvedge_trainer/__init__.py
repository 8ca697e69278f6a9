"""The host side: fit, quantize, backtest, report, sign, push, provision and demo."""
