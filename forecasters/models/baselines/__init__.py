"""The simple forecasts that the papers compare their methods with."""
