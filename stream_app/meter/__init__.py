"""The reference ramp-metering controller. It advises a signal; it does not drive one."""
