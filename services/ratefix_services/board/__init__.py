"""The board service: a view of the output topics in memory, a JSON API, an event stream and a web page."""
