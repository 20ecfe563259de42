"""Steam Engine 2-way SMS."""
