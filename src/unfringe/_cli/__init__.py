"""The command: arguments, progress and messages. Heavy modules are imported by what uses them."""
