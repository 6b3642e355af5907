"""Heights that users give: functions, noise and scans."""
