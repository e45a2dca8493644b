"""What the reader knows of the paper's nine series alone: their headers, stand-ins and usual sizes."""
