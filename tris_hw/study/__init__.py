"""Monte-Carlo studies on the paper's channel model. Nothing here touches a device."""
