"""The numbers behind the charts. The browser only draws them."""
