"""Speed, congestion, travel time and queues along a road. docs/roads.md explains the method."""
