format: 5
crs: "EPSG:4326"
