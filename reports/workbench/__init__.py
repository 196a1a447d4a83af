"""What the workbench's page is made of, and the data that it is sent."""
