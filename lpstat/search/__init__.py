"""The one search for departures from a null. The causes and the recommendation are its views."""
