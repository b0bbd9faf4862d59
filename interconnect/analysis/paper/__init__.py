"""The paper's statements, and the report that checks a run against them."""
