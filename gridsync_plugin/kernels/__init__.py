"""The arithmetic of many scenarios side by side: once in numpy, and once compiled.

Nodes or edges run along the first axis of every array, and scenarios along the last. Both
kinds of kernel take their formulas from `branch_equations`.
"""
