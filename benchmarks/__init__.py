"""Speed, memory and accuracy of fertjax beside its peers."""
