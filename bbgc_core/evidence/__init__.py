"""What hidden readings teach: the weights of the structures, the width of the intervals, and how good a fit is."""
