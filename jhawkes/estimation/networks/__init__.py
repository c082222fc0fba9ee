"""Penalised fits of networks with too many edges for one Hessian."""
