"""Who influences whom: the graph, its rules, and the searches behind them."""
