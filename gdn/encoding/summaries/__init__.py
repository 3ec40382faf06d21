"""Summaries of many agents or cells: of groups, neighbours and patches of a grid."""
