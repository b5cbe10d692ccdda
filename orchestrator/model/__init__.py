"""The data model: networks, demands, plans, events and labs."""
