"""The workbench: a folder's scenarios, opened, changed and run in the browser."""
