"""Import power, weather and images as vendors and spreadsheets save them."""
