"""The board service: the latest values in Faust tables, a JSON API, an event stream and a web page."""
