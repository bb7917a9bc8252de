"""What a fit returns, and the resampling that every kind of fit shares."""
