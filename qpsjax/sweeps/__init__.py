"""From settings to points, and from points to rows."""
